"""``python -m bayests_pymc``, the same as the ``bayests`` command."""

from ._cli import main

if __name__ == "__main__":
    raise SystemExit(main())
