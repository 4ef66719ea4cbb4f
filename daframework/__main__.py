import sys

from daframework._terminal.main import main

if __name__ == "__main__":
    sys.exit(main())
