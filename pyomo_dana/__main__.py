"""``python -m pyomo_dana`` is the ``dana`` command."""

import sys

from pyomo_dana.cli import main

sys.exit(main())
