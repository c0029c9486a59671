"""From a file or frame to one row of typed cells for each option. Nothing here knows what a price is."""
