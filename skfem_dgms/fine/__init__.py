"""The fine problem: coefficients, the SIP forms, loads and fluxes."""
