"""Run the ``python`` blocks of Markdown pages: in order, in one namespace a page."""

import contextlib
import io
import re
import sys
import tempfile
import time
from pathlib import Path

for page in [Path(name).resolve() for name in sys.argv[1:]]:
    text, namespace, start = page.read_text(), {"__name__": "__main__"}, time.perf_counter()
    blocks = list(re.finditer(r"^```python\n(.*?)^```", text, re.DOTALL | re.MULTILINE))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for block in blocks:
            # The padding makes a traceback point at the page's own line.
            source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
            with contextlib.redirect_stdout(io.StringIO()):
                exec(compile(source, page, "exec"), namespace)
    print(f"{page.name}: {len(blocks)} block(s) ran in {time.perf_counter() - start:.0f} s")
