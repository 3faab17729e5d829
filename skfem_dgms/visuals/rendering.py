"""Whether this machine can render. VTK crashes the interpreter where it cannot."""

import os
import subprocess
import sys
from functools import cache

_PROBE = """
import vtkmodules.vtkRenderingOpenGL2
from vtkmodules.vtkRenderingCore import vtkRenderer, vtkRenderWindow
window = vtkRenderWindow()
window.SetOffScreenRendering(True)
window.AddRenderer(vtkRenderer())
window.Render()
raise SystemExit(not window.SupportsOpenGL())
"""


def check_rendering() -> None:
    """Raise ``ValueError`` unless pictures can be made. Call it before a long computation.

    Examples
    --------
    >>> try:
    ...     check_rendering()
    ...     output = "flow.png"
    ... except ValueError:
    ...     output = "flow.vtu"
    """
    if not _renders():
        raise ValueError(
            "Cannot plot: there is no working display, EGL or OSMesa. Install OSMesa "
            "(Debian: apt install libosmesa6), or write a .vtu file and open it in ParaView."
        )


def has_display() -> bool:
    """Whether a window can open."""
    return sys.platform in {"win32", "darwin"} or bool(os.environ.get("DISPLAY"))


@cache
def _renders() -> bool:
    # Finding the libraries proves nothing: EGL is often installed without a driver.
    try:
        run = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, timeout=120)
    except subprocess.TimeoutExpired:
        return False
    return run.returncode == 0
