"""Differences of the model: the axes that they are taken along, their stencils, and the noise that limits them."""
