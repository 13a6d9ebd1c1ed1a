"""PyMC models of one risk with one unknown parameter, under any likelihood."""
