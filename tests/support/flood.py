"""A UDP flood of numbered packets, or its receiver. It runs until its input ends, and prints its counts."""

import select
import socket
import sys
import time

PORT, SO_RCVBUFFORCE = 7777, 33
MOST_UNREAD = 16_000  # half of what the kernel holds for an agent


def told_to_stop(timeout=0):
    return select.select([sys.stdin], [], [], timeout)[0]


def read_by_agent():
    with open("/proc/self/net/dev") as file:
        return next(
            int(line.split(":")[1].split()[9]) for line in file if line.split(":")[0].strip() == "npc0"
        )


def send(sock, address):
    """It waits for an agent that gets no processor, or the kernel would drop other flows' packets too."""
    sock.connect((address, PORT))
    print("ready", flush=True)
    count, filling, before = 0, bytes(1400), read_by_agent()
    while not told_to_stop():
        if count - (read_by_agent() - before) > MOST_UNREAD:
            time.sleep(0.01)
            continue
        for _ in range(200):
            sock.send(count.to_bytes(8, "big") + filling)
            count += 1
    print(count)


def receive(sock):
    """Prints how many came, and how many of them were repeated or out of order."""
    sock.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 256 << 20)
    sock.bind(("", PORT))
    sock.setblocking(False)
    print("ready", flush=True)
    count, wrong, highest, last_turn = 0, 0, -1, False
    while not last_turn:
        last_turn = told_to_stop(0.02)
        try:
            while True:
                number = int.from_bytes(sock.recv(8), "big")
                count, wrong, highest = count + 1, wrong + (number <= highest), max(number, highest)
        except BlockingIOError:
            pass
    print(count, wrong)


with socket.socket(type=socket.SOCK_DGRAM) as opened:
    {"send": send, "receive": receive}[sys.argv[1]](opened, *sys.argv[2:])
