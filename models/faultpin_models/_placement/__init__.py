"""Where to put voltage meters (Martins and Oleskovicz), and how well the locator does with them."""
