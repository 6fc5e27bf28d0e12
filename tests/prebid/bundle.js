// Prebid.js with its floors module, and the parts from which the tests make bid adapters.
import pbjs from "prebid.js";
import "prebid.js/modules/priceFloors";
import { ortbConverter } from "./node_modules/prebid.js/dist/src/libraries/ortbConverter/converter.js";
import { registerBidder } from "./node_modules/prebid.js/dist/src/src/adapters/bidderFactory.js";

Object.assign(window, { ortbConverter, registerBidder });
pbjs.processQueue();
