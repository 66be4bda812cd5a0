"""Emergency Interruptible Load Service, which came before ERS."""
