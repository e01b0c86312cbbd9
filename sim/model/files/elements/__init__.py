"""Reading real satellites' elements (TLE, OMM) and ephemerides (OEM, Starlink's text)."""
