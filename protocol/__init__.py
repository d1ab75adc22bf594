"""The frames, the plan and the events: what agents, controller and network agree on."""
