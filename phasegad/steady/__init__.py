"""One steady state: its moving frame, Newton's finish, its index, `Saddle`."""
