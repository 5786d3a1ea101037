"""Normal rows that depend on each other, through random terms and through their sampling errors.

The ``n`` effects ``y`` have the mean ``X b`` and the covariance::

    V + sum over a of theta[a] D[a]

``V`` is the known covariance of the sampling errors. Each ``theta[a]`` is a variance or a covariance of one random
term, and ``D[a]`` is the known matrix that says which pairs of rows it enters (Konstantopoulos 2011; Berkey et al.
1998).

`terms` describes the random terms and the order of ``theta``. `nested` and `general` are two ways to solve with the
covariance. `gls` is the likelihood at one ``theta``, and `problem` holds one data set. `likelihood` and `coordinates`
hand it to `core`.
"""
