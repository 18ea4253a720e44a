"""The IPCC's inventory methods that work beside `land_use_change`."""
