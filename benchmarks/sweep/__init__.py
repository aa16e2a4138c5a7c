"""The sweep: random simulated studies, each taken through what a user does. See `make sweep`."""
