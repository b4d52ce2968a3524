//! Starting a server program on behalf of another account.
