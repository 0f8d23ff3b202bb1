"""`python -m zfb`."""

from zfb.cli.main import run

if __name__ == "__main__":
    run()
