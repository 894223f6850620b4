"""The processes that take jobs from the queues and solve them."""
