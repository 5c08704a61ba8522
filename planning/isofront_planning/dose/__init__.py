"""Dose rates of every isocentre, sector and collimator: modelled, or supplied by the user."""
