"""Turn SPE10's public file into the archive that the benchmarks read.

python examples/benchmarks/convert_spe10.py por_perm_case2a.zip model2.npz

The first argument may also be the unpacked spe_perm.dat. Beside the archive it writes layer64.txt,
for the paper's study.
"""

import sys
import zipfile
from pathlib import Path

import numpy as np

#: The file holds kx, ky and kz in turn, each with x fastest.
SHAPE = (3, 85, 220, 60)


def main(source, target):
    is_archive = zipfile.is_zipfile(source)
    text = (zipfile.Path(source, "spe_perm.dat") if is_archive else Path(source)).read_text()
    values = np.fromstring(text, sep=" ")
    if values.size != np.prod(SHAPE):
        sys.exit(f"{source} holds {values.size:,} values; SPE10's model 2 has {np.prod(SHAPE):,}.")
    kx, _, kz = values.reshape(SHAPE)  # ky equals kx
    np.savez_compressed(target, kx=kx, kz=kz)
    np.savetxt(Path(target).with_name("layer64.txt"), kx[63], "%.10g")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
