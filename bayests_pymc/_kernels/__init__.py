"""Compiled code that all families share: arrays and a generator in, arrays out, no PyMC.

The same five words recur in every kernel.

``model``
    A family's named tuple of what stays put while sampling. Its ``data`` field is a `Data`.
``state``
    A family's named tuple of float arrays, the parameters in the user's units. They are views of one flat
    ``buffer``, so that shared code can load and record a state without knowing its fields. Every state has the
    field ``noise``, the noise's own parameters, and ends with ``y_missing``.
``prior``
    The same tuple with one more axis, a row of `priors` for each number of the state.
``path``
    The series with its gaps filled, (time, channel). Channel 0 is ``y``; a family may add others.
``noise``
    The rows' weights, and room for the shared moves of Student-t noise and GARCH: a `NoiseRows`, in ``model.data``.
``block``
    A kernel that updates some of the parameters: see `chain.Block`.
"""
