"""From the data to an error model, and from that to the standard errors of a fit."""
