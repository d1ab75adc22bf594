"""The controller that assigns the paths' roles."""
