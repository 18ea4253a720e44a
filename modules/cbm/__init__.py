"""The Carbon Budget Model of the Canadian Forest Sector (Kurz et al. 2009, Ecol. Model. 220)."""
