import warnings

import pytest

import memkern


@pytest.fixture
def read(tmp_path):
    """Write each content to a file, read them all, and return the runs and the codes of the warnings."""

    def write_and_read(*contents, **keys):
        folder = tmp_path / "données [1]"
        folder.mkdir(exist_ok=True)
        files = {
            folder / f"part {i}": text if isinstance(text, bytes) else text.encode() for i, text in enumerate(contents)
        }
        for path, content in files.items():
            path.write_bytes(content)
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            runs = memkern.read(list(files), **keys)
        assert {path: path.read_bytes() for path in folder.iterdir() if path in files} == files
        return runs, [str(each.message).partition(":")[0] for each in raised]

    return write_and_read
