import pytest

from rydlgt.common.errors import TooLargeError
from rydlgt.common.limits import format_bytes, require_memory


@pytest.mark.parametrize(
    ("size", "text"), [(1500, "1.5 kB"), (999_900, "1 MB"), (24 * 10**9, "24 GB"), (10**400, "1.00e+391 GB")]
)
def test_sizes_read_well(size, text):
    assert format_bytes(size) == text


def test_a_refusal_gives_the_size_and_the_remedy():
    with pytest.raises(TooLargeError, match=r"^The job needs about 500 TB .* Shrink it\.$"):
        require_memory(5 * 10**14, "The job", "Shrink it.")
