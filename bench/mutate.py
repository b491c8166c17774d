"""Breaks each check of the pipeline in turn, and expects a test to fail: python -m bench.mutate"""

import ast
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.harness import ROOT

TARGET = "warnrelay/core/pipeline.py"
TESTS = ["tests/core"]
_BOUNDARIES = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}


def mutants(tree):
    """Changes the tree in place, and puts it back after each."""
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.If | ast.IfExp):
            original = node.test
            for forced in ("True or", "False and"):  # after the test, which may assign a name
                node.test = ast.parse(
                    f"[{ast.unparse(original)}] and ({forced} 0)", mode="eval"
                ).body
                yield f"line {original.lineno}: always {forced.split()[0]}: {ast.unparse(original)}"
            node.test = original
        elif isinstance(node, ast.Compare) and type(original := node.ops[0]) in _BOUNDARIES:
            node.ops[0] = _BOUNDARIES[type(original)]()
            yield f"line {node.lineno}: {ast.unparse(node)}"
            node.ops[0] = original


def main(folder):
    shutil.copytree(
        ROOT, folder, ignore=shutil.ignore_patterns(".*", "__pycache__"), dirs_exist_ok=True
    )
    tree, survivors, total = ast.parse((ROOT / TARGET).read_text()), 0, 0

    def passes():
        (folder / TARGET).unlink()
        (folder / TARGET).write_text(ast.unparse(tree))
        shutil.rmtree((folder / TARGET).parent / "__pycache__", ignore_errors=True)
        return (
            subprocess.run(
                [sys.executable, "-m", "pytest", "-xq", *TESTS], cwd=folder, capture_output=True
            ).returncode
            == 0
        )

    assert passes(), "the tests fail as they are"
    for mutant in mutants(tree):
        total += 1
        if passes():
            survivors += 1
            print("survived:", mutant, flush=True)
    print(f"{total - survivors} of {total} mutants were caught")
    return bool(survivors)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(main(Path(scratch)))
