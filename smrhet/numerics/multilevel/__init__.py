"""Normal rows that depend on each other, through random terms and through their sampling errors.

The ``n`` effects ``y`` have the mean ``X b`` and the covariance::

    V + sum over a of theta[a] D[a]

``V`` is the known covariance of the sampling errors. Each ``theta[a]`` is a variance or a covariance of one random
term, and ``D[a]`` is the known matrix that says which pairs of rows it enters (Konstantopoulos 2011; Berkey et al.
1998). An autoregressive or heterogeneous term is not linear in its parameters. Its ``D[a]`` are the derivatives of the
covariance, and change with ``theta`` (see `curved`).

`terms` and `structures` describe the random terms, and `layout` the order of ``theta``. `nested` and `general` are two
ways to solve with the covariance; the second rests on `woodbury` and `algebra`. `gls` is the likelihood at one
``theta``, and `problem` holds one data set. `likelihood`, `coordinates` and `held` hand it to `core`. `nesting` says
whether one model lies within another.
"""
