"""The compiler from equations to the transforms and pointwise stages that evaluate them."""
