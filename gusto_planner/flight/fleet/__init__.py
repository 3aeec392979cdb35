"""The protocol by which robots share their flights and agree on new ones, with no central node."""
