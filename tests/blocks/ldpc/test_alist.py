import random
import re

import pytest

from harqflow.blocks import LdpcCode

MATRIX = [[1, 1, 0, 1, 0], [0, 1, 1, 0, 0], [1, 0, 1, 1, 1]]
CLEAN = "5 3\n2 4\n2 2 2 2 1\n3 2 4\n1 3\n1 2\n2 3\n1 3\n3\n1 2 4\n2 3\n1 3 4 5\n"


def load(tmp_path, content):
    path = tmp_path / "code.alist"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return LdpcCode(path).parity_checks().toarray().tolist()


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n3\n1 2 4\n2 3\n", "\n3 0\n1 2 4 0\n2 3 0 0\n"),
        CLEAN.replace(" ", "\t"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", " \n\n  "),
        "# naïve\n" + CLEAN.replace("\n", "\n # 1 2 3\n"),
        ("# naïve\n" + CLEAN).encode("cp1252"),
        CLEAN.rstrip(),
        *(
            CLEAN.encode(encoding)
            for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
    ],
)
def test_every_spelling_loads_the_same(tmp_path, content):
    assert load(tmp_path, content) == MATRIX


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file ends"),
        (CLEAN[:-8], "line 11: the file ends before the columns of row 3"),
        (CLEAN[:-3], "line 12: row 3 has weight 4"),
        ("# hello\n" + CLEAN.replace("1 2 4", "1 2 9"), "line 11: there are only 5 columns"),
        (CLEAN.replace("1 2 4", "1 2 5"), "line 10: row 1 lists column 5"),
        (CLEAN.replace("1 2 4", "1 2 2"), "line 10: .* different"),
        (CLEAN.replace("3 2 4", "3 2 3"), "line 4: the row weights add up to 8"),
        (CLEAN.replace("1 2 4", "1 -2 4"), "line 10: .* whole numbers"),
        (CLEAN + "1 2\n", "line 13: more follows"),
        ("99999999999 3\n", "line 1: a code has 1 to 100,000"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        load(tmp_path, content)


def test_fuzzed_files_give_the_matrix_or_a_line_number(tmp_path):
    generator, refused = random.Random(0), 0
    for _ in range(2000):
        content = bytearray(CLEAN.encode(generator.choice(["ascii", "utf-16"])))
        for _ in range(generator.randint(1, 2)):
            at = generator.randrange(len(content))
            noise = generator.choice(
                [b"", b"0", b"7", b" ", b"\n", b"#", b"9" * 30, generator.randbytes(2)]
            )
            content[at : at + generator.randint(0, 2)] = noise
        try:
            assert load(tmp_path, bytes(content)) == MATRIX
        except ValueError as error:
            assert re.search(r"code\.alist, line \d+: ", str(error))
            refused += 1
    assert 1000 < refused < 2000
