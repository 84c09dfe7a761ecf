"""The command line of a benchmark of accuracy."""

import argparse


def case_parser(description, cases, seeds):
    def case(name):
        if name not in cases:
            raise argparse.ArgumentTypeError(f"no case {name}; choose from {', '.join(cases)}")
        return name

    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("cases", nargs="*", type=case, metavar="CASE", help=", ".join(cases))
    parser.add_argument("--seeds", nargs="+", type=int, default=seeds)
    return parser
