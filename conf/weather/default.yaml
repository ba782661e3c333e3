source: null  # climatology; or none at all for hydrology=external
