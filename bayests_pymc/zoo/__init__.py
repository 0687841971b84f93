"""One folder a family. Import the factories from `bayests_pymc`; these modules are private."""
