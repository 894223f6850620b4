"""Planning again for a network whose devices already have orders."""
