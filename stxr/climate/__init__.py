"""The climate: cycles, each variable's distribution, the stations' own climate, and that of a new site."""
