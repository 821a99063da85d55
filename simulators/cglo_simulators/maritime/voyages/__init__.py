"""Advice that is renewed as a ship sails through recorded traffic."""
