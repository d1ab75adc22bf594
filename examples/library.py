"""Send a message over five paths of which two have failed, with the coding library alone. Needs no root."""

import itertools

from npc.coding import Code, Schedule, UndecodableError

N, T, SYMBOL = 5, 2, 4  # paths, failures to survive, bytes a symbol
MESSAGE = b"Any two of the five paths may fail, and every byte still arrives."


def send(failed):
    code, received = Code(N, T), b""
    size = (N - T) * SYMBOL
    for start, protecting in zip(
        range(0, len(MESSAGE), size), itertools.cycle(Schedule.rotating(N, T).rounds)
    ):
        piece = MESSAGE[start : start + size].ljust(size, b"\0")
        symbols = code.encode([piece[at : at + SYMBOL] for at in range(0, size, SYMBOL)], protecting)
        arrived = [None if path in failed else symbol for path, symbol in enumerate(symbols, 1)]
        received += b"".join(code.decode(arrived, protecting))
    return received[: len(MESSAGE)].decode()


for failed in [2, 4], [2, 4, 5]:
    try:
        print(f"paths {failed} failed; received: {send(failed)}")
    except UndecodableError as error:
        print(f"paths {failed} failed; undecodable: {error}")
