"""Pure numerics: a method asks for points, and the driver evaluates them."""
