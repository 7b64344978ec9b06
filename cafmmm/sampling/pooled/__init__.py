"""The sampler of the pooled form, and the path along which it finds its answer.

Curve i has the coefficients c_i = m_i + u_i / √w_i, where m_i = W'(z_i ⊗ x_i) is its mean and
u_i ~ N(0, S) its deviation. Given all c_i, the rest is a small multivariate regression that is free
of the grids, so z, W and S are updated with c held, and u follows.

Plain Gibbs steps would diffuse, because z pins W and S, and they pin z. So each is overrelaxed: it
is reflected about its conditional mean with a little noise (Adler 1981; Neal 1998). Successive
reflections then travel along the posterior as a Hamiltonian trajectory does, with nothing to tune.
"""
