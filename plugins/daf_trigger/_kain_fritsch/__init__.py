"""The convection of Kain (2004), in flux form, so that it conserves water and moist enthalpy."""
