"""The Laplace engine: thousands of Gaussian latent values integrated out around their mode, for each value of the rest.

`blocks` has the linear algebra, `marginal` the integral, `nearby` a shortcut to it, `proposal` the parameters' shape,
and `sampling` the draws.
"""
