"""Cox regression for recurrent failures: covariates multiply a rate whose shape is left free."""
