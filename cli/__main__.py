"""python -m goldless.cli"""

from . import main

if __name__ == "__main__":
    main()
