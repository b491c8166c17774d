"""What commands do to a node from outside its process."""
