"""What agents, controller and network share: the frames, the plan, the events and Linux's sockets."""
