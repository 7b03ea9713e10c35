// One test file, so that all scenarios share one replica set and one crew.
import './scenarios/processes.js';
import './scenarios/database.js';
import './scenarios/network.js';
import './scenarios/shutdowns.js';
import './scenarios/deploys.js';
