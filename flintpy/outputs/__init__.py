"""Tables, maps, the report and the manifest."""
