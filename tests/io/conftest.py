import pytest

import zfb


@pytest.fixture(scope="module")
def read_text(tmp_path_factory):
    """Read a file whose lines are given with | between them."""
    path = tmp_path_factory.mktemp("text") / "test.csv"

    def read_text(text, **options):
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return zfb.read(path, **options)

    return read_text
