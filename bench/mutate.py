"""Breaks each condition of the rules in turn, and expects a test to fail: python -m bench.mutate

The code is loaded with a probe around each condition, and the tests run once. That shows in which
tests each mutant would have changed an answer. For each mutant a fork then runs only those tests,
quickest first, until one fails. With --budget it stops sooner, and may show too many survivors.
A daemon that a test starts as a program of its own has no probes, so such tests catch nothing.
"""

import argparse
import ast
import gc
import operator
import os
import resource
import signal
import sys
import tempfile
import time
from dataclasses import dataclass, field
from importlib.util import spec_from_file_location
from itertools import accumulate
from math import inf
from pathlib import Path

import hypothesis
import pytest

ROOT = Path(__file__).resolve().parent.parent  # importing tests.harness would load `core` too soon
PACKAGE = ROOT / "warnrelay"
TESTS = {
    "core": ["tests/core", "tests/test_simulated_mesh.py"],
    "gateway": ["tests/gateway"],
    "delivery": ["tests/delivery"],
    "cap": ["tests/cap", "tests/gateway"],
}
GROUPS = {
    "trust": "core/registry/*.py core/infoplane.py",
    "pipeline": "core/pipeline.py core/candidate.py",
    "events": "core/events/*.py core/clock.py core/review.py core/catalogue/*.py",
    "links": "core/peers/*.py core/subscribers/*.py",
    "details": "core/details/*.py",
    "radio": "core/radio/*.py",
    "warnings": "gateway/warnings/*.py",
    "areas": "cap/areas/subtraction.py cap/areas/nearness.py",
    "telling": "delivery/telling/*.py",
    "words": "delivery/words/*.py",
}
SHIFTED = {ast.Lt: ast.LtE, ast.LtE: ast.Lt, ast.Gt: ast.GtE, ast.GtE: ast.Gt}
OPERATORS = {ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
MAX_MEMORY_BYTES = 2 << 30


@dataclass
class Mutant:
    path: Path
    line: int
    change: str
    tests: list = field(default_factory=list)  # in which it would change an answer

    def __str__(self):
        return f"{self.path.relative_to(PACKAGE)}:{self.line}: {self.change}"


class Probes:
    """What the loaded code calls at each condition. A mutant is known by its place in the list."""

    def __init__(self):
        self.mutants = []
        self.active = None
        self.would_differ = set()

    def condition(self, always_true, always_false, value):
        opposite = always_false if value else always_true
        self.would_differ.add(opposite)
        return not value if opposite == self.active else value

    def boundary(self, mutant, compare, left, right):
        """`<` and `<=` differ only between equals."""
        value = compare(left, right)
        if left != right:
            return value
        self.would_differ.add(mutant)
        return not value if mutant == self.active else value


class AddProbes(ast.NodeTransformer):
    """Rewrites one file, and lists its mutants."""

    def __init__(self, path, mutants):
        self.path = path
        self.mutants = mutants
        self.returns_bool = False

    def visit_FunctionDef(self, node):
        outer = self.returns_bool
        self.returns_bool = isinstance(node.returns, ast.Name) and node.returns.id == "bool"
        self.generic_visit(node)
        self.returns_bool = outer
        return node

    def visit_Return(self, node):
        if not self.returns_bool or isinstance(node.value, ast.Constant):
            return self.generic_visit(node)
        node.value = self.condition(node.value)
        return node

    def visit_If(self, node):
        test = self.condition(node.test)
        node.test = None
        self.generic_visit(node)
        node.test = test
        return node

    def visit_IfExp(self, node):
        return self.visit_If(node)

    def visit_comprehension(self, node):
        node.iter = self.visit(node.iter)
        node.ifs = [self.condition(test) for test in node.ifs]
        return node

    def visit_Compare(self, node):
        if not all(type(op) in SHIFTED for op in node.ops):
            return self.generic_visit(node)
        operands = [node.left, *node.comparators]
        texts = [ast.unparse(operand) for operand in operands]
        probed = [ast.unparse(self.visit(operand)) for operand in operands]
        calls = []
        for place, op in enumerate(node.ops):
            shifted = SHIFTED[type(op)]()
            change = ast.Compare(ast.Name(texts[place]), [shifted], [ast.Name(texts[place + 1])])
            mutant = self.add(node, f"shifted to: {ast.unparse(change)}")
            compare = f"_operator.{OPERATORS[type(op)]}"
            left, right = probed[place : place + 2]
            calls.append(f"_probes.boundary({mutant}, {compare}, {left}, {right})")
        return parse(" and ".join(calls))

    def condition(self, node):
        text = ast.unparse(node)
        always_true = self.add(node, f"always true: {text}")
        always_false = self.add(node, f"always false: {text}")
        probed = ast.unparse(self.visit(node))
        return parse(f"_probes.condition({always_true}, {always_false}, {probed})")

    def add(self, node, change):
        self.mutants.append(Mutant(self.path, node.lineno, change))
        return len(self.mutants) - 1


def parse(expression):
    return ast.parse(expression, mode="eval").body


class Importer:
    """Loads the chosen files with probes in them. Nothing on disk changes."""

    def __init__(self, paths, probes):
        self.probes = probes
        self.code = {}
        for path in paths:
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            tree = AddProbes(path, probes.mutants).visit(ast.parse(path.read_text()))
            self.code[name] = compile(tree, path, "exec")

    def find_spec(self, name, path, target=None):
        if name not in self.code:
            return None
        return spec_from_file_location(name, self.code[name].co_filename, loader=self)

    def create_module(self, spec):
        return None

    def exec_module(self, module):
        module._probes = self.probes
        module._operator = operator
        exec(self.code[module.__name__], vars(module))


class Trial:
    """A pytest plugin that runs the collected tests against each mutant."""

    def __init__(self, groups, probes, budget_s, earlier_report):
        self.groups = groups
        self.budget_s = budget_s
        self.earlier_report = earlier_report
        self.probes = probes
        self.seconds = {}  # of processor time, for each test
        self.is_fork = False

    @pytest.hookimpl(tryfirst=True)
    def pytest_collection(self):
        """Any failing example will do, so spend no time on shrinking it."""
        phases = [hypothesis.Phase.explicit, hypothesis.Phase.generate]
        hypothesis.settings.register_profile("mutants", hypothesis.settings(), phases=phases)
        hypothesis.settings.load_profile("mutants")

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_makereport(self, call):
        if self.is_fork and call.excinfo and call.excinfo.type is not pytest.skip.Exception:
            os._exit(1)

    def pytest_runtestloop(self, session):
        for test in session.items:
            self.record(test)
        if not session.items:
            pytest.exit("no test was selected")
        if session.testsfailed:
            pytest.exit("the tests fail as they are")
        gc.freeze()  # or each fork would copy the whole heap
        if not self.passes(None, [t for t in session.items if self.seconds[t] <= self.budget_s]):
            pytest.exit("the tests fail in a fork, with no mutant")
        for group, paths in self.groups.items():
            session.testsfailed += self.try_group(group, paths)
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_report_teststatus(self, report):
        """Print no dot for a test that passes."""
        return ("", "", "") if report.passed else None

    def record(self, test):
        self.probes.would_differ.clear()
        started = time.process_time()
        test.ihook.pytest_runtest_protocol(item=test, nextitem=None)
        self.seconds[test] = time.process_time() - started
        for number in self.probes.would_differ:
            self.probes.mutants[number].tests.append(test)

    def try_group(self, group, paths):
        """Returns how many survived."""
        started = time.monotonic()
        total = 0
        survivors = 0
        for number, mutant in enumerate(self.probes.mutants):
            if mutant.path not in paths:
                continue
            if self.earlier_report and f"{mutant}\n" not in self.earlier_report:
                continue
            total += 1
            tests = self.affordable(mutant.tests)
            if not tests or self.passes(number, tests):
                survivors += 1
                print(f"survived {len(tests)} of {len(mutant.tests)} tests: {mutant}", flush=True)
        took = time.monotonic() - started
        print(f"{group}: {total - survivors} of {total} caught in {took:.0f} s", flush=True)
        return survivors

    def affordable(self, tests):
        """The quickest first, as many as fit the budget."""
        tests = sorted(tests, key=self.seconds.get)
        spent = accumulate(self.seconds[test] for test in tests)
        return [
            test for test, total_s in zip(tests, spent, strict=True) if total_s <= self.budget_s
        ]

    def passes(self, mutant, tests):
        if child := os.fork():
            _, status = os.waitpid(child, 0)
            return status == 0
        try:
            self.is_fork = True
            self.probes.active = mutant
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
            for test in tests:
                # A mutant that loops for ever is killed by this timer, and so counts as caught.
                signal.setitimer(signal.ITIMER_PROF, 0.5 + 5 * self.seconds[test])
                test.ihook.pytest_runtest_protocol(item=test, nextitem=None)
            os._exit(0)
        finally:
            os._exit(1)


def files_of(name):
    patterns = GROUPS.get(name, name.removeprefix("warnrelay/")).split()
    paths = [path for pattern in patterns for path in sorted(PACKAGE.glob(pattern))]
    if not paths:
        sys.exit(f"{name} is neither a group nor a file of warnrelay")
    return [path for path in paths if path.name != "__init__.py"]


def tests_of(paths):
    packages = sorted({path.relative_to(PACKAGE).parts[0] for path in paths})
    return [tests for package in packages for tests in TESTS[package]]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"{', '.join(GROUPS)}, or files of warnrelay")
    parser.add_argument("-k", default="", help="use only these tests, as in pytest")
    parser.add_argument("--budget", type=float, default=inf, help="seconds of tests for a mutant")
    parser.add_argument("--again", type=Path, help="try only the survivors in this saved output")
    options = parser.parse_args()
    groups = {name: files_of(name) for name in options.names or GROUPS}
    probes = Probes()
    paths = {path for paths in groups.values() for path in paths}
    sys.meta_path.insert(0, Importer(sorted(paths), probes))
    earlier_report = options.again.read_text() if options.again else None
    trial = Trial(groups, probes, options.budget, earlier_report)
    os.chdir(ROOT)
    with tempfile.TemporaryDirectory() as scratch:
        quiet = [
            "-qq",
            "-s",
            "-p",
            "no:cacheprovider",
            "-W",
            "ignore::pytest.PytestAssertRewriteWarning",
        ]
        quiet += ["--timeout=0", f"--basetemp={scratch}"]
        return pytest.main([*quiet, "-k", options.k, *tests_of(paths)], plugins=[trial])


if __name__ == "__main__":
    sys.exit(main())
