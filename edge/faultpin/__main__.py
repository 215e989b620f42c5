import sys

from faultpin._cli.main import main

sys.exit(main())
