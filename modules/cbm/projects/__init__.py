"""Projects of CBM-CFS3 and GCBM as models, and the database of default parameters."""
