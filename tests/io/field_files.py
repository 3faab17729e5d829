"""Writers of field files in each dialect, independent of the readers."""

import io
import itertools

import numpy as np
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
SPELLINGS = [repr, "{:.17e}".format, "{:.17E}".format, lambda v: f"{v:.17E}".replace("E", "D")]

savings = st.tuples(st.sampled_from(ENCODINGS), st.sampled_from(["\n", "\r\n", "\r"]))
spellings = st.sampled_from(SPELLINGS)


def grids(dim):
    shapes = array_shapes(min_dims=dim, max_dims=dim, min_side=2, max_side=5)
    return arrays(float, shapes, elements=st.floats(1e-12, 1e12))


def save(path, text, saving=("utf-8", "\n")):
    encoding, newline = saving
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    return path


def x_fastest(values):
    return values.ravel(order="F").tolist()


def wrapped(words, width):
    return "".join(" ".join(words[i : i + width]) + "\n" for i in range(0, len(words), width))


def with_repeats(words):
    runs = ((word, len(list(run))) for word, run in itertools.groupby(words))
    return [word if count == 1 else f"{count}*{word}" for word, count in runs]


def gslib_header(style, shape, names):
    dims, count, names = " ".join(map(str, shape)), len(names), "".join(f"{n}\n" for n in names)
    zeros, ones = " ".join("0" * len(shape)), " ".join("1" * len(shape))
    return {
        "plain": f"Simulated values\n{count}\n{names}",
        "untitled": f"\n{count}\n{names}",
        "remark": f"Simulated values\n{count} variables\n{names}",
        "sgems": f"image ({dims.replace(' ', 'x')})\n{count}\n{names}",
        "title": f"{dims}\n{count}\n{names}",
        "count": f"Simulated values\n{count} {dims}\n{names}",
        "grid": f"Simulated values\ngrid\n{dims}\n{zeros}\n{ones}\n{count}\n{names}",
        "extended": f"# a\n# b\n{dims}\n{zeros}\n{ones}\n{' '.join(names.split())}\n",
    }[style]


def numpy_bytes(writer, *args, **kwargs):
    stream = io.BytesIO()
    writer(stream, *args, **kwargs)
    return stream.getvalue()


DECK = """\
RUNSPEC
TITLE
  PERMX study 1/2
DIMENS
 2 2 2 /
GRID
RPTGRID
 PERMX
 PERMY /
DXV
 1 3 /
DY
 4*2 /
DZ
 4*5 4*7 /
TOPS
 4*100 /
PERMX -- in m/s
 1 2 3 4  -- top / layer
 4*1D1 / the rest is a comment
COPY
 PERMX PERMY /
 'PERMX' 'PERMZ' /
/
BOX
 1 1 1 2 2 2 /
PERMY
 20 1* /
ENDBOX
MULTIPLY
 PERMZ 0.5 4* 1 1 /
 PERMX 3 /
/
EQUALS
 ACTNUM 0 2 2 2 2 2 2 /
/
PROPS
INCLUDE
 'tables/absent.inc' /
"""

SAMPLES = {
    "k.txt": b"Layer one\n1.5 2 3e1\n4 5.25 6\n7 8 9D-1\n",
    "k.csv": b'title;;\n1,5;2;3\n;;\n4;"5,25";6\n',
    "columns.csv": b"x,y,kx,ky,note\n0,0,1,2,a\n1,0,3,4,b\n0,2,5,6,c\n1,2,7,8,d\n",
    "k.gslib": b"t\n2 2 2 1 0.5 0.5 0.5 1 1 1\nperm\nporo\n1 .1\n2 .2\n3 .3\n-999 .4\n",
    "grid.gslib": b"t\ngrid\n2 2\n0 0\n1 1\n1\ncode\n1\n2\n3\n4\n",
    "k.data": DECK.encode(),
    "k.grdecl": b"SPECGRID\n1 1 1 1 F /\nCOORD\n0 0 0 0 0 1 2 0 0 2 0 1 0 3 0 0 3 1 2 3 0 2 3 1 /\n"
    b"ZCORN\n4*5 4*9 /\nPERMX\n7 /\n",
    "wide.txt": "1,5\t2\r\n3\t4,25\r\n".encode("utf-16"),
    "k.npy": numpy_bytes(np.save, np.ones((2, 3))),
    "k.npz": numpy_bytes(np.savez_compressed, kx=np.ones((2, 3)), ky=np.ones((2, 3))),
}
