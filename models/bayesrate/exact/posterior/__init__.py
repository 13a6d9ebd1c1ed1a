"""The posterior of θ given a record: the closed forms of Zhang (2022), or quadrature."""
