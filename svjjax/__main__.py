import sys

from svjjax._cli import main

sys.exit(main())
